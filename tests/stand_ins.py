"""Stand-ins for what the manual's examples download."""

import numpy as np
from sklearn.feature_extraction.text import HashingVectorizer


class SentenceTransformer:
    def __init__(self, name):
        self.name = name

    def encode(self, sentences):
        words = HashingVectorizer(n_features=384, stop_words="english")
        return words.transform(sentences).toarray().astype(np.float32)
