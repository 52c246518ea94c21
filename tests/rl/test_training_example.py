import runpy

import pytest
from effort import sample_size
from support import ROOT, run

from iotsim.rl import as_policy


@pytest.mark.slow
def test_a_little_training_beats_random_on_unseen_worlds():
    script = runpy.run_path(str(ROOT / "scenarios" / "train_agent.py"))
    trained = as_policy(script["train"](sample_size(1, 2), candidates=10, kept=3))
    runs = run(script["scenario"].updated({"policies": [trained, "random"]}), runs=10).runs
    ratios = runs.pivot(index="run", columns="policy", values="delivery_ratio")
    lead = ratios["agent"] - ratios["random"]
    assert lead.mean() > 3 * lead.sem()
