"""Denoise every series under a folder: python scripts/example_batch.py data_samples denoised"""

import sys

import dcedenoise

if len(sys.argv) != 3:
    sys.exit(__doc__)

result = dcedenoise.batch(sys.argv[1], sys.argv[2], workers=2)
for outcome in result.series:
    print(outcome.status, outcome.label, outcome.reason, *outcome.warnings)
print(result.tally, *result.reports, sep="\n")
sys.exit(1 if result.failed else 0)
