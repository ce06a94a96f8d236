"""Stand-ins for what the manual's examples download."""

import numpy as np
import pandas as pd
from sklearn.feature_extraction.text import HashingVectorizer


def paul15_counts():
    """Counts along three branches from one root, of which the erythrocytes' reaches furthest."""
    rng = np.random.default_rng(0)
    branch, age = rng.integers(3, size=1200), rng.random(1200)
    programs = rng.normal(size=(3, 60)) * [[2], [1], [1]]
    counts = rng.poisson(8 * np.exp(age[:, None] * programs[branch]))
    names = np.array(["Erythrocyte", "Monocytes", "Neutrophils"])[branch]
    types = pd.Series(np.where(age < 0.15, "Multipotent progenitors", names), name="cell type")
    return pd.DataFrame(counts, columns=[f"gene {at}" for at in range(60)]), types


class SentenceTransformer:
    def __init__(self, name):
        self.name = name

    def encode(self, sentences):
        words = HashingVectorizer(n_features=384, stop_words="english")
        return words.transform(sentences).toarray().astype(np.float32)
