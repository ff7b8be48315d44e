"""Noisy scans of Shepp and Logan's phantom, beside LSQR: python scripts/scans.py

LSQR gets the number of iterations with the least error, which takes the true image to find. We get only the
norm of the noise.
"""

import resource

import numpy as np
from common import header, row, timed
from scipy.sparse.linalg import lsqr

import qkaczmarz_pl as qk


def noisy_scan(size, share, seed=0):
    """A, a b with that share of noise, the image, and the noise's norm."""
    A, clean, image = qk.problems.shepp_logan(size)
    noise = np.random.default_rng(seed).standard_normal(len(clean))
    noise *= share * np.linalg.norm(clean) / np.linalg.norm(noise)
    return A, clean + noise, image, np.linalg.norm(noise)


def best_of_lsqr(A, b, image):
    """Its least error, and the seconds of that one run."""
    runs = (timed(lsqr, A, b, iter_lim=count) for count in range(1, 40))
    return min((np.linalg.norm(found[0] - image), seconds) for found, seconds in runs)


if __name__ == "__main__":
    header("scan", "bounds", "error", "over LSQR's", "sweeps", "residual/noise", "seconds", "LSQR's seconds")
    for size, share in ((32, 0.01), (32, 0.03), (64, 0.01), (64, 0.03), (128, 0.01)):
        A, b, image, noise = noisy_scan(size, share)
        peer, peer_seconds = best_of_lsqr(A, b, image)
        for name, bounds in (("none", None), ("x ≥ 0", (0, None))):
            run, seconds = timed(qk.solve, A, b, discrepancy=noise, bounds=bounds, progress=False)
            assert run.converged
            error = np.linalg.norm(run.x - image)
            level = np.linalg.norm(A @ run.x - b) / noise
            figures = (
                error / np.linalg.norm(image),
                f"{error / peer:.2f}",
                len(run.history) - 1,
                f"{level:.2f}",
            )
            row(f"{size}², noise {share:.0%}", name, *figures, seconds, peer_seconds)
    print(f"\nPeak memory: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20:.2f} GB")
