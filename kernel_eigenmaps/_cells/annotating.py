"""Writing into a query, and keeping what it held under the same keys."""

from typing import Any

_WRITTEN = "kernel_eigenmaps_keys"  # in uns: the keys that hold our results, and not the user's own


def write_into(query: Any, obsm: dict[str, Any], obs: dict[str, Any]) -> None:
    """What a key held before our first call moves to "<key>_original", and then stays there."""
    written = {str(key) for key in query.uns.get(_WRITTEN, [])}
    parts = [("obsm", key, value) for key, value in obsm.items()]
    parts += [("obs", key, value) for key, value in obs.items()]
    displaced = []
    # Concatenating drops uns, and leaves only our column to tell by.
    was_annotated = "novelty" in query.obs and query.obs["novelty"].dtype == "float32"
    for part, key, _ in parts:
        held = getattr(query, part)
        if key not in held or f"{part}/{key}" in written:
            continue
        if f"{key}_original" not in held:
            displaced.append((part, f"{key}_original", held[key].copy()))
        elif not was_annotated:
            raise ValueError(
                f"annotate would move the query's {part}[{key!r}] to {key + '_original'!r}, but "
                "that is taken. Rename one of them."
            )
    for part, key, value in displaced + parts:
        getattr(query, part)[key] = value
    query.uns[_WRITTEN] = sorted(written | {f"{part}/{key}" for part, key, _ in parts})
