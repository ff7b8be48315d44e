"""Pickles that name the modules of an earlier release still open."""

import subprocess
import sys

PICKLES = {
    "_execution.readout": "Estimate",
    "_rows": "CircuitRows",
    "_solution": "Solution",
    "_tuning": "Tuning",
    "_encoding.resources": "Resources",
}


def test_former_paths_lead_to_the_public_classes():
    script = f"""
import pickle
paths = {PICKLES}
found = [pickle.loads(f"cqkaczmarz_pl.{{path}}\\n{{name}}\\n.".encode()) for path, name in paths.items()]
import qkaczmarz_pl as qk
assert found == [getattr(qk, name) for name in paths.values()]
"""
    subprocess.run([sys.executable, "-c", script], check=True)
