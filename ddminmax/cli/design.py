"""Design a tracker or a controller from measured logs."""

import json
import sys
from argparse import Namespace

from ..diagnosis.designing import design
from ..errors import MissingFloor, Refusal, ShortLog
from .exits import INFEASIBLE, failure, refused
from .suggestions import suggested

_CAUSES = {
    "data": "infeasible. The data are too weak for the noise",
    "multipliers": "infeasible. The choice of multipliers is at fault",
    "limits": "infeasible. The limits cannot be kept from this x0",
    "noise bound": "refused. The noise bound does not suit the log",
    "model": "refused. The model does not suit the log",
    "origin": "refused. The origin does not suit the log",
}


def run(options: Namespace) -> int:
    if options.states is not None and options.x0 is None:
        raise ValueError("--x0 is required with --states: give the state from which to start")
    keywords = {k: v for k, v in vars(options).items() if k not in ("command", "words", "logs")}
    try:
        design(options.logs, verbose=True, **keywords)
    except MissingFloor:  # an argument is wanting
        raise
    except Refusal as refusal:
        if isinstance(refusal.error, ShortLog):  # its message says what to record
            raise refusal.error from None
        return _refuse(options, refusal)
    if options.output and not options.json:
        print(f"Saved to {options.output}; open it with ddminmax.load.")
    return 0


def _refuse(options: Namespace, refusal: Refusal) -> int:
    error, cause, diagnosis = refusal.error, refusal.cause, refusal.diagnosis
    code, fields = failure(error) if error else (INFEASIBLE, refused(diagnosis, cause))
    suggestions = suggested(options, refusal.suggestions)
    if options.json:
        print(json.dumps(fields | {"cause": cause, "suggestions": suggestions}))
    lines = [f"ddminmax: {_CAUSES.get(cause or '', 'no controller')}: {diagnosis}."]
    for suggestion in suggestions:
        lines += [f"Tried, and it works: {suggestion['text']}:", f"  {suggestion['command']}"]
    if not suggestions:
        lines.append(f"{refusal.tried}. `ddminmax check` shows the residuals.")
    if refusal.experiment:
        lines.append(f"{refusal.experiment}.")
    if options.force:
        lines.append("There is no gain for --force to give.")
    elif refusal.doubted:
        lines.append("--force gives the design anyway, if it has any gain, marked as doubted.")
    print("\n".join(lines), file=sys.stderr)
    return code
