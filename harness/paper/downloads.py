"""The official files of the paper's three real data sets."""

import hashlib
import http.client
import os
import urllib.error
import urllib.request
from dataclasses import dataclass
from pathlib import Path

from tqdm import tqdm


@dataclass(frozen=True)
class Source:
    name: str
    url: str
    sha256: str


UCI = "https://archive.ics.uci.edu/ml/machine-learning-databases"
FIGSHARE = "https://ndownloader.figshare.com/files"

SOURCES = {
    "forest": [
        Source(
            "covtype.data.gz",
            f"{UCI}/covtype/covtype.data.gz",
            "614360d0257557dd1792834a85a1cdebfadc3c4f30b011d56afee7ffb5b15771",
        )
    ],
    "higgs": [
        Source(
            "HIGGS.csv.gz",
            f"{UCI}/00280/HIGGS.csv.gz",
            "ea302c18164d4e3d916a1e2e83a9a8d07069fa6ebc7771e4c0540d54e593b698",
        )
    ],
    # The topics, then the 781,265 test documents, which are the paper's rows.
    "rcv1": [
        Source(
            "rcv1v2.topics.qrels.gz",
            f"{FIGSHARE}/5976048",
            "2a98e5e5d8b770bded93afc8930d88299474317fe14181aee1466cc754d0d1c1",
        ),
        Source(
            "lyrl2004_vectors_test_pt0.dat.gz",
            f"{FIGSHARE}/5976069",
            "ed40f7e418d10484091b059703eeb95ae3199fe042891dcec4be6696b9968374",
        ),
        Source(
            "lyrl2004_vectors_test_pt1.dat.gz",
            f"{FIGSHARE}/5976066",
            "87700668ae45d45d5ca1ef6ae9bd81ab0f5ec88cc95dcef9ae7838f727a13aa6",
        ),
        Source(
            "lyrl2004_vectors_test_pt2.dat.gz",
            f"{FIGSHARE}/5976063",
            "48143ac703cbe33299f7ae9f4995db49a258690f60e5debbff8995c34841c7f5",
        ),
        Source(
            "lyrl2004_vectors_test_pt3.dat.gz",
            f"{FIGSHARE}/5976060",
            "dfcb0d658311481523c6e6ca0c3f5a3e1d3d12cde5d7a8ce629a9006ec7dbb39",
        ),
    ],
}


def default_cache() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pyhog"


def fetch(source: Source, folder: Path) -> None:
    """The file gets its name only once it is whole and its checksum is right."""
    if (folder / source.name).exists():
        return
    folder.mkdir(parents=True, exist_ok=True)
    partial, digest = folder / f".{source.name}.{os.getpid()}", hashlib.sha256()
    try:
        with urllib.request.urlopen(source.url, timeout=60) as response, partial.open("wb") as file:
            with tqdm(desc=source.name, total=response.length, unit="B", unit_scale=True) as bar:
                while block := response.read(1 << 20):
                    digest.update(block)
                    bar.update(file.write(block))
            if response.length:
                raise OSError(f"the connection closed {response.length:,} bytes early")
        if digest.hexdigest() != source.sha256:
            raise OSError(f"its SHA-256 is {digest.hexdigest()}, not {source.sha256}")
        partial.replace(folder / source.name)
    except (OSError, http.client.HTTPException) as error:
        if isinstance(error, urllib.error.HTTPError):
            error.close()
        raise OSError(f"could not download {source.url}: {error}") from None
    finally:
        partial.unlink(missing_ok=True)
