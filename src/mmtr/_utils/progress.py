"""Progress bars."""

from tqdm.auto import tqdm


def progress_bar(
    name: str, *, shown: bool, total: int | None = None, unit: str = "fit"
) -> tqdm:
    return tqdm(desc=name, total=total, unit=unit, disable=not shown)
