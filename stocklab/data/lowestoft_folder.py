"""Which of a stock's Lowestoft files holds which table."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from stocklab.data.ledger import Ledger
from stocklab.data.lowestoft_format import NUMBER, File
from stocklab.data.series import listed
from stocklab.errors import DataError

#: Each table's usual file names, without their endings: SAM's, and then those of the VPA suite and FLR.
_NAMES = {
    "landings": ("caton", "la", "laton"),
    "catch_n": ("cn", "canum", "cn_all", "cn_total"),
    "catch_wt": ("cw", "weca", "cw_all", "cw_total"),
    "stock_wt": ("sw", "west"),
    "m": ("nm", "natmor"),
    "mat": ("mo", "matprop"),
    "harvest_spwn": ("pf", "fprop"),
    "m_spwn": ("pm", "mprop"),
    "surveys": ("survey", "surveys", "fleet", "tun"),
    "landings_n": ("lanum",),
    "landings_wt": ("lw", "weland"),
    "discards": ("diston",),
    "discards_n": ("disnum",),
    "discards_wt": ("dw", "wedis"),
    "landed_fraction": ("lf",),
    "stock_n": ("n",),
    "harvest": ("f",),
}
_ROLES = {name: role for role, names in _NAMES.items() for name in names}
#: The code under a file's title. SAM's files nearly all say 2, so a name counts for more than 1 to 8.
_CODES = dict(enumerate(list(_NAMES)[:8], 1)) | {11: "harvest", 12: "harvest", 13: "stock_n"}
#: FLR adds these, and then means the landings by 1 to 3.
_FLR = dict(enumerate(["discards", "discards_n", "discards_wt", "catch", "catch_n", "catch_wt"], 21))
_FLR |= {27: "harvest", 28: "stock_n"}
_LANDED = {"catch_n": "landings_n", "catch_wt": "landings_wt"}
_MAY_BE_ABSENT = ("stock_n", "harvest", "landings", "discards")  # results and totals, which no model needs
_ENDINGS = (".dat", ".txt", "")


def _by_name(path: Path) -> str | None:
    """Return the role of "cn.dat", of FLR's "cod-CANUM.txt", or of one fleet's "cn_A.dat"."""
    if (stem := path.stem.lower()) in _ROLES:
        return _ROLES[stem]
    if fleet := re.fullmatch(r"(cn|canum|cw|weca)[-_](.+)", path.stem, re.I):
        return _ROLES[fleet[1].lower()].replace("catch", fleet[2], 1)
    return _ROLES.get(stem.rpartition("-")[2]) if "-" in stem else None


def _role(path: Path, file: File, by_code: bool) -> str | None:
    if file.has_surveys():
        return "surveys"
    return _FLR.get(file.kind()) or _by_name(path) or (_CODES.get(file.kind()) if by_code else None)


@dataclass
class Folder:
    """A stock's folder or index file. `sort` finds its `tables` by role, and its files of `surveys`."""

    place: Path
    ignore: set[str]
    open: Callable[[Path], File]
    ledger: Ledger
    tables: dict[str, File] = field(default_factory=dict)
    surveys: list[File] = field(default_factory=list)

    @property
    def path(self) -> Path:
        return self.place if self.place.is_dir() else self.place.parent

    def _opened(self, path: Path) -> File | None:
        """Return a file if it begins as a Lowestoft file does."""
        try:
            file = self.open(path) if path.suffix.lower() != ".csv" else None
        except (DataError, OSError):
            return None
        return file if file and file.codes() and len(file.left) > 3 and len(file.words(0)) < 4 else None

    def _index_among(self, paths: list[Path]) -> Path | None:
        named = [p for p in paths if re.fullmatch(r"(.+-)?index\.(txt|dat)", p.name, re.I)]
        found = [p for p in named if not (file := self._opened(p)) or not file.has_surveys()]
        found = [p for p in found if p.stem.lower() == "index"][:1] or found
        if len(found) > 1:
            names = listed(p.name for p in found)
            raise DataError(f"{self.path} has the index files {names}. Give the path of one.")
        return found[0] if found else None

    def _listed(self, index: File, paths: list[Path]) -> list[Path]:
        """Return the files that an index lists."""
        present, found = {path.name.lower(): path for path in paths}, []
        index.take("the number of sexes, as in an index file", 1)
        for index.line, text in index.left:  # noqa: B020
            name = re.split(r"[\\/]", text.strip('",;'))[-1]
            if NUMBER.fullmatch(name.split()[0] if name.split() else "0"):
                cure = "Give read_lowestoft the stock's folder."
                index.refuse(f"this is a table, not an index of files. {cure}")
            ending = max((x for x in _ROLES if Path(name).stem.lower().endswith(x)), key=len, default="")
            if name.lower() in present:
                found.append(present[name.lower()])
            elif _ROLES.get(ending) in _MAY_BE_ABSENT or name.lower() in self.ignore:
                index.note(index.line, f"{name} is absent, but is not needed")
            elif name.strip("*"):  # a row of stars stands for a file that the stock does not have
                cure = f"Put it there, or give ignore=[{name!r}]."
                index.refuse(f"{name} is listed, but is not in {self.path}. {cure}")
        return found

    def _assign(self, role: str, file: File, indexed: set[str]) -> None:
        """Give a file its role. Of two that claim the catch, the one with FLR's code for it is right."""
        if (rival := self.tables.setdefault(role, file)) is file:
            return
        total, landed = sorted((file, rival), key=File.kind, reverse=True)
        if role in _LANDED and total.kind() > 20 > landed.kind() and _LANDED[role] not in self.tables:
            self.tables |= {role: total, _LANDED[role]: landed}
        elif rival.name in indexed and file.name not in indexed:
            file.note(None, f"not read, since the index gives {rival.name} for {role}")
        else:
            cure = f"Correct the code under a title, or leave one out, as in ignore=[{file.name!r}]."
            raise DataError(f"{self.path} has both {rival.name} and {file.name} for {role}. {cure}")

    def sort(self, surveys: list[Path] | None) -> str:
        """Use or record every file, and return the stock's name. `surveys` are those the user chose."""
        paths = sorted(p for p in self.path.iterdir() if p.is_file()) if self.path.is_dir() else []
        chosen = [path if path.exists() else self.path / path for path in surveys or ()]
        title, taken, indexed, foreign = self.place.resolve().name, {p.resolve() for p in chosen}, [], []
        if index_path := self._index_among(paths) if self.place.is_dir() else self.place:
            index = self.open(index_path)
            title, indexed = index.title or self.place.stem, self._listed(index, paths)
            taken.add(index_path.resolve())
        self.surveys += map(self.open, chosen)
        for path in dict.fromkeys(p for p in indexed + paths if p.resolve() not in taken):
            ours = self.place.is_dir() and path.suffix.lower() in _ENDINGS
            usual = path in indexed or (ours and (_by_name(path) or path.stem.lower() == "index"))
            if path.name.lower() in self.ignore:
                self.ledger.add(path.name, "left out by ignore=")
            elif not (file := self.open(path) if usual else self._opened(path)):
                foreign.append(path.name)
            elif (role := _role(path, file, by_code=path in indexed)) and role != "surveys" and usual:
                self._assign(role, file, {p.name for p in indexed})
            elif role != "surveys":
                reason = "this table was not read, since it is not one that a stock needs"
                cure = f"Give it a usual name, or give ignore=[{path.name!r}]."
                file.note(None, reason, cure, warn_if=ours or path in indexed)
            elif usual and surveys is None and not self.surveys:
                self.surveys.append(file)
            else:
                cure = "To use them, name every file of surveys in surveys=."
                doubtful = surveys is None and (ours or not self.surveys)
                file.note(None, "these surveys were not read", cure, warn_if=doubtful)
        if foreign:
            self.ledger.add(self.path.resolve().name, f"not Lowestoft files: {listed(foreign, 30)}")
        return title
