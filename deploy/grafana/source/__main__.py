"""Write each dashboard's JSON into the folder given as the first argument."""

import json
import sys
from pathlib import Path

from grafana_foundation_sdk.cog.encoder import JSONEncoder

from . import array, fleet, long_term, pipeline

for module in (fleet, array, long_term, pipeline):
    built = module.dashboard().build()
    text = json.dumps(built, cls=JSONEncoder, indent=1, sort_keys=True, ensure_ascii=False)
    (Path(sys.argv[1]) / f"{built.uid}.json").write_text(text + "\n", encoding="utf-8")
