"""python -m training          rewrites the scorers of `gauge`, from all the data
python -m training check    prints what scorers find in data that they were not trained on
"""

import sys
from pathlib import Path

import numpy as np

from benchmarks.accuracy.gauge.corpora import entities, nab_entities
from tocsin_detectors.gauge.scorer import FILE
from training import check
from training.rounds import by_name, gather
from training.scorers import fit_scorers

if sys.argv[1:] not in ([], ["check"]):
    sys.exit(__doc__)
labelled = [*entities(), *nab_entities()]
examples, simulated = gather(labelled)
if sys.argv[1:]:
    print(check.report(list(zip(labelled, examples, strict=True)), simulated))
else:
    real = by_name(zip((each.corpus for each in labelled), examples, strict=True))
    np.save(Path(str(FILE)), fit_scorers(real, simulated))
    print(f"Wrote {FILE}")
