"""`campaign init`: writing a starter spec, or drafting one for a user's source file."""

from importlib.resources import files
from pathlib import Path

from campaign.cli.options import quoted
from campaign.cli.output import writable
from campaign.errors import InputError
from campaign.starter.draft import Draft, names_code, spec_for
from campaign.starter.entry import FILL_IN


def write_starter(path: Path) -> None:
    """Write the example spec to `path`, or if `path` names a source file, draft a spec for that code beside it."""
    if names_code(str(path)):
        _start_from_code(str(path))
        return
    if path.exists():
        raise InputError(f"{path} exists already; name another file, as in: campaign init other.toml")
    with writable(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes((files("campaign.cli.actions") / "starter.toml").read_bytes())
    print(f"Wrote {path}. Run it with: campaign submit {quoted(path)}")


def refuse_existing(draft: Draft) -> None:
    """Raise InputError if any file that a draft would write exists already."""
    for path in draft.files:
        if path.exists() or path.is_symlink():
            raise InputError(f"{path} exists already, so nothing was written; rename or delete it to start again")


def write_draft(draft: Draft) -> None:
    """Write a drafted spec and its wrappers, and say so. Nothing is written if one of the files exists."""
    refuse_existing(draft)
    for path, text in draft.files.items():
        with writable(path), path.open("x", encoding="utf-8") as file:
            file.write(text)
    print(f"Wrote {' and '.join(map(str, draft.files))}.")


def _start_from_code(target: str) -> None:
    """Draft and write a spec for the source file `target`, and tell the user what to do next."""
    draft = spec_for(target)
    write_draft(draft)
    for remark in draft.remarks:
        print(remark)
    command = f"campaign check --fix {quoted(draft.path)}"
    if draft.unfilled:
        print(f"Complete the lines marked {FILL_IN} in {' and '.join(map(str, draft.unfilled))}. Then run: {command}")
    else:
        print(f"To find how the code is called, and complete the spec: {command}")
