"""The simulations of Cheng (2009) and of Cheng, Zhao and Li (2012), beside their printed tables."""

from __future__ import annotations

from itertools import product

import numpy as np
from _study import Study, h1, h2, header, main, percent, row, truncated_normal
from scipy import stats

import isomodels as im

# Cheng's Table 1, as mean (s.d.) of the estimate, and his Table 2.
CHENG_1 = {
    100: ["0.955 (0.358)", "0.967 (0.242)", "1.029 (0.237)", "0.981 (0.169)"],
    300: ["0.981 (0.215)", "1.014 (0.135)", "0.987 (0.127)", "0.989 (0.089)"],
    600: ["0.991 (0.189)", "1.006 (0.101)", "0.994 (0.093)", "0.997 (0.067)"],
}
CHENG_2 = {100: [0.0246, 0.0226, 0.0222], 300: [0.0152, 0.0144, 0.0146]}
CHENG_2[600] = [0.0102, 0.0097, 0.0098]
# Tables 1 and 2 of Cheng, Zhao and Li, per thousand. For each n and level: the Wald region, the
# Wald interval, the EL region and the EL interval, under normal and then under skewed errors.
COVERAGE = {
    "a": {
        (30, 0.90): [393, 560, 772, 812, 401, 553, 769, 805],
        (30, 0.95): [461, 627, 827, 873, 479, 637, 837, 871],
        (50, 0.90): [575, 664, 839, 847, 524, 638, 825, 843],
        (50, 0.95): [660, 753, 895, 909, 610, 723, 886, 911],
        (70, 0.90): [661, 735, 835, 849, 676, 766, 853, 834],
        (70, 0.95): [742, 798, 904, 914, 765, 827, 914, 917],
        (100, 0.90): [718, 767, 852, 862, 726, 805, 871, 868],
        (100, 0.95): [807, 852, 920, 921, 823, 864, 921, 935],
    },
    "b": {
        (30, 0.90): [340, 510, 840, 916, 318, 530, 853, 903],
        (30, 0.95): [410, 595, 892, 961, 415, 603, 911, 953],
        (50, 0.90): [421, 624, 851, 931, 395, 570, 847, 928],
        (50, 0.95): [488, 704, 909, 962, 482, 652, 909, 967],
        (70, 0.90): [435, 655, 853, 940, 438, 649, 870, 938],
        (70, 0.95): [536, 727, 926, 966, 539, 731, 924, 969],
        (100, 0.90): [470, 664, 865, 926, 456, 687, 838, 940],
        (100, 0.95): [560, 749, 931, 971, 550, 758, 916, 979],
    },
}


def cheng_run(rng: np.random.Generator, n: int) -> dict[str, float]:
    w1, w2 = rng.uniform(-1, 1, n), truncated_normal(rng, n)
    # His error is a weighted sum of two normals, not a mixture.
    error = 0.5 * rng.normal(1, 0.5, n) + 0.5 * rng.normal(-1, 1, n)
    x, known = w1 * w2, {"h1": h1(w1), "h2": h2(w2)}
    y = x + known["h1"] + known["h2"] + error
    both = np.column_stack([w1, w2])
    full = im.IsoModel(y, x, iso=both).fit()
    slopes = {
        "none": full,
        "h1": im.IsoModel(y - known["h1"], x, iso=w2).fit(),
        "h2": im.IsoModel(y - known["h2"], x, iso=w1).fit(),
        "both": im.IsoModel(y - known["h1"] - known["h2"], x).fit(),
    }
    curves = {
        "estimated": full,
        "slope known": im.IsoModel(y - x, iso=both).fit(),
        "oracle": im.IsoModel(y - x - known["h2"], iso=w1).fit(),
    }
    found = {name: res.params.iloc[1] for name, res in slopes.items()}
    for name, res in curves.items():
        curve = next(iter(res.terms.values()))
        found[name] = np.mean((curve(w1) - known["h1"] + known["h1"].mean()) ** 2)
    return found


def cheng(study: Study) -> None:
    """Cheng's Tables 1 and 2: ours, then his in square brackets."""
    runs = {n: study.simulate(cheng_run, n) for n in CHENG_1}
    header(["n", "Mean (s.d.) of β̂", "h1 known", "h2 known", "Both known"])
    for n, own in runs.items():
        ours = [f"{own[name].mean():.3f} ({own[name].std():.3f})" for name in own.columns[:4]]
        row([n, *(f"{a} [{b}]" for a, b in zip(ours, CHENG_1[n], strict=True))])
    print()
    header(["n", "Mean squared error of ĥ1", "β known", "β and h2 known"])
    for n, own in runs.items():
        row([n, *(f"{a:.4f} [{b}]" for a, b in zip(own.mean()[4:], CHENG_2[n], strict=True))])


def coverage_run(rng: np.random.Generator, design: str, n: int, errors: str) -> dict[str, float]:
    x = np.column_stack([rng.uniform(-1, 1, n), truncated_normal(rng, n)])
    w = np.column_stack([rng.uniform(-1, 1, n), truncated_normal(rng, n)])
    if design == "b":
        w = x + rng.normal(size=(n, 1))
    error = rng.normal(size=n)
    if errors == "skewed":
        error = stats.skewnorm.rvs(4, -1.223, 1.580, size=n, random_state=rng)
    res = im.IsoModel(x.sum(axis=1) + h1(w[:, 0]) + h2(w[:, 1]) + error, x, iso=w).fit()
    region, interval = (np.eye(3)[1:], np.ones(2)), (np.eye(3)[1:2], np.ones(1))
    tests = [test(h) for test in (res.wald_test, res.el_test) for h in (region, interval)]
    found = {str(place): float(test.pvalue) for place, test in enumerate(tests)}
    if design == "b":
        found["note"] = "nearly absorb" in res.summary().extra_txt if res.summary().extra_txt else 0
    return found


def _coverage(study: Study, design: str) -> None:
    names = ["n", "Errors", "Level", "Wald region", "Wald β1", "EL region", "EL β1"]
    header(names + ["Summary warns"] * (design == "b"))
    for n, errors in product((30, 50, 70, 100), ("normal", "skewed")):
        runs = study.simulate(coverage_run, design, n, errors)
        for level in 0.90, 0.95:
            theirs = COVERAGE[design][n, level][4 * (errors == "skewed") :][:4]
            pairs = zip((runs.iloc[:, :4] >= 1 - level).mean(), theirs, strict=True)
            cells = [f"{percent(ours)} [{paper / 10}]" for ours, paper in pairs]
            noted = [percent(runs["note"].mean())] if design == "b" else []
            row([n, errors, f"{level:.0%}", *cells, *noted])


def independent(study: Study) -> None:
    """Table 1 of Cheng, Zhao and Li, design (a): our coverage, then theirs in square brackets."""
    _coverage(study, "a")


def confounded(study: Study) -> None:
    """Their Table 2, design (b), where x1 − x2 = w1 − w2 and the true curves aren't monotone."""
    _coverage(study, "b")


if __name__ == "__main__":
    main(__doc__, cheng, independent, confounded)
