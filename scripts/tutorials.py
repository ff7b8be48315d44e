"""Run the notebooks in tutorials/, and fail on any error or warning: python scripts/tutorials.py [--save]"""

import argparse
import sys
from pathlib import Path

import nbformat
from nbclient import NotebookClient

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--save", action="store_true", help="write the new outputs into the notebooks")
    parser.add_argument("notebooks", nargs="*", type=Path)
    options = parser.parse_args()
    for path in options.notebooks or sorted((Path(__file__).parent.parent / "tutorials").glob("*.ipynb")):
        notebook = nbformat.read(path, as_version=4)
        NotebookClient(notebook, timeout=600, record_timing=False, coalesce_streams=True).execute()
        # A warning names files of the machine that it ran on, so none may be saved. A progress bar, which
        # shows on a slow machine, erases itself and ends no line.
        for cell in (cell for cell in notebook.cells if "outputs" in cell):
            for output in cell.outputs:
                if output.get("name") == "stderr" and "\n" in output.text:
                    sys.exit(f"{path.name} wrote to standard error:\n{output.text}")
            cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
        if options.save:
            nbformat.write(notebook, path)
        print(f"{path.name} ran", flush=True)
