"""``--adjacency``: which places along each axis of X are neighbours."""

import zipfile
from pathlib import Path

from scipy import sparse

from mmtr._inference.adjacency import of_modes
from mmtr._io.messages import listing
from mmtr._utils.optional import require

_CHOICES = (
    "chain, none, an .npz file from scipy.sparse.save_npz, an epochs file (-epo.fif) "
    "or the name of one of MNE's templates, such as biosemi64"
)


def read_adjacency(
    sources: list[str], labels: list[list[str]]
) -> list[sparse.csr_array]:
    """A checked matrix for each axis of an X that has these names along them."""
    shape = tuple(map(len, labels))
    if len(sources) != len(shape):
        raise ValueError(
            f"Give --adjacency once for each of the {len(shape)} axes of X: {_CHOICES}."
        )
    matrices = list(map(_read, sources, labels))
    return of_modes(matrices, shape, [f"--adjacency {source}" for source in sources])


def _read(source: str, names: list[str]) -> sparse.sparray | None:
    if source == "chain":
        return None
    if source == "none":
        return sparse.csr_array((len(names), len(names)))
    if source.lower().endswith(".npz"):
        try:
            matrix = sparse.load_npz(source)
            if hasattr(matrix, "check_format"):
                matrix.check_format()
        except (ValueError, KeyError, EOFError, TypeError, zipfile.BadZipFile) as error:
            raise ValueError(
                f"--adjacency {source} is not a matrix from scipy.sparse.save_npz."
            ) from error
        return matrix
    matrix, channels = _of_channels(source)
    places = {channel.casefold(): place for place, channel in enumerate(channels)}
    missing = [name for name in names if name.casefold() not in places]
    if missing:
        raise ValueError(
            f"--adjacency {source} has the channels {listing(channels)}, but that axis "
            f"of X has {listing(missing)}. --labels can name them."
        )
    order = [places[name.casefold()] for name in names]
    return sparse.csr_array(matrix)[order][:, order]


def _of_channels(source: str) -> tuple[sparse.sparray, list[str]]:
    """MNE's neighbours, from the sensors' places in a file or from a template."""
    is_file = source.lower().endswith((".fif", ".fif.gz"))
    if not is_file and Path(source).suffix:
        raise ValueError(f"--adjacency must be {_CHOICES}; got {source!r}.")
    mne = require("mne", "eeg")
    with mne.use_log_level("critical"):
        if not is_file:
            if source not in mne.channels.get_builtin_ch_adjacencies():
                raise ValueError(f"--adjacency must be {_CHOICES}; got {source!r}.")
            matrix, channels = mne.channels.read_ch_adjacency(source)
            return matrix, list(map(str, channels))
        try:
            info = mne.io.read_info(source)
            kinds = info.get_channel_types(unique=True, only_data_chs=True)
            if len(kinds) != 1:
                raise ValueError(f"it has the kinds of sensors {listing(kinds)}.")
            matrix, channels = mne.channels.find_ch_adjacency(info, kinds[0])
        except (ValueError, RuntimeError, AttributeError) as error:
            cause = str(error).partition("\n")[0]
            raise ValueError(
                f"--adjacency {source} gives no neighbours of channels: {cause}"
            ) from error
    return matrix, list(map(str, channels))
