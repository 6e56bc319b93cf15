"""`sweep`: evaluating the same policies in several settings."""

import os
import re
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from typing import Any

from .. import problems
from ..loading.spec import GivenPolicy, name_all
from ..reports.sweep import SweepReport
from ..support.keywords import require_known
from .episodes.scoring import EpisodeExperiment
from .rollout.driver import NotSaved, run_experiments
from .rollout.experiment import Candidates, in_setting, require_some
from .setting import default_env, setting_keywords
from .suites import with_suite

Keywords = dict[str, Any]
_OF_THE_SWEEP = {"policies", "jobs", "cluster", "out", "progress"}
_LABEL_BYTES = 200
# What some system refuses as a folder's name, or takes for another name.
_UNSAFE = re.compile(
    r'[<>:"/\\|?*]|^[. ]|[. ]$|^(con|prn|aux|nul|com\d|lpt\d)(\.|$)', re.IGNORECASE
)
_LIKE_A_FILE = re.compile(r"\.(json|csv|md|tex|png|pdf|partial)$", re.IGNORECASE)


def sweep(
    policies: Any,
    settings: Iterable[str] | Mapping[Any, Mapping[str, Any]],
    *,
    jobs: int | None = 1,
    cluster: str | None = None,
    out: str | os.PathLike[str] | None = None,
    progress: bool = True,
) -> SweepReport:
    """Evaluate the policies in each setting, and give each one an overall score.

    Args:
        policies: as in `evaluate`. None runs the zoo.
        settings: the names of suites, or a dictionary from a label to `evaluate`'s keywords.
        jobs, cluster, progress: as in `evaluate`. The settings share the workers and the bar.
        out: a folder that gets the sweep's tables and figures, and for each setting a folder that
            is named by its label. A later call runs only what is missing, also with other
            settings or policies.

    Returns:
        The result, with `reports` by label and `scores` by policy. A policy that fails in a
        setting, or does not fit it, is shown so and has no overall score.

    Raises:
        ValueError: before anything runs, if a setting is wrong or a policy fits none of them.

    Example:
        >>> sizes = {f"n={n}": {"n": n, "episodes": 10} for n in (2, 3)}
        >>> result = policies.sweep(["algorithm4-fast", "max-weight"], sizes)
        >>> result.scores["algorithm4-fast"]["mean"] > result.scores["max-weight"]["mean"]
        True
    """
    return Sweep(policies, settings, out).run(jobs, cluster, progress)


class Sweep:
    """Making one checks every setting, and builds every policy in each."""

    def __init__(
        self,
        policies: Any,
        settings: Any,
        out: str | os.PathLike[str] | None,
        folder_name: Callable[[Keywords], str] | None = None,
        every_row_must_fit: bool = True,
    ) -> None:
        """`folder_name` names a setting's folder from its recorded settings, not by its label."""
        self._out = None if out is None else Path(out)
        labelled = _labelled(settings)
        rows = _rows(_zoo(labelled) if policies is None else policies)
        self._rows = list(rows)
        self._experiments: dict[str, EpisodeExperiment] = {}
        for label, keywords in labelled.items():
            suite = keywords.pop("suite", None)
            with in_setting(label):
                one = EpisodeExperiment(Candidates(rows), suite, keywords, None)
            one.label, self._experiments[label] = label, one
            if self._out:
                one.out = self._out / (folder_name(one.settings) if folder_name else label)
        self._require_distinct()
        if every_row_must_fit and policies is not None:
            self._require_fit()

    def run(self, jobs: int | None, cluster: str | None, progress: bool) -> SweepReport:
        """Run what is missing, and save the result if there is a folder."""
        result = self.play(jobs, cluster, progress)
        try:
            if self._out:
                result.save(self._out)
        except OSError as error:
            raise NotSaved(error, result) from None
        return result

    def play(self, jobs: int | None, cluster: str | None, progress: bool) -> SweepReport:
        """Run what is missing. This saves each setting's report, but not the sweep's own files."""
        experiments = list(self._experiments.values())
        try:
            reports = run_experiments(experiments, jobs, cluster, progress)
        except NotSaved as error:
            error.report = self._result(one.report() for one in experiments)
            raise
        return self._result(reports)

    def _result(self, reports: Iterable[Any]) -> SweepReport:
        unfit = {label: one.unfit for label, one in self._experiments.items() if one.unfit}
        return SweepReport(dict(zip(self._experiments, reports, strict=True)), self._rows, unfit)

    def _require_distinct(self) -> None:
        """Refuse a setting that is given twice, which would count twice in the scores."""
        seen: dict[str, object] = {}
        for label, one in self._experiments.items():
            with in_setting(label):
                drawn = one.header()["drawn"]
            identity = (one.settings | {"suite": None}, drawn, one.runner.setting.shaped)
            if twins := [other for other in seen if seen[other] == identity]:
                raise ValueError(f"settings: {twins[0]} and {label} are the same; drop one")
            seen[label] = identity

    def _require_fit(self) -> None:
        for row in self._rows:
            if not all(row in one.unfit for one in self._experiments.values()):
                continue
            first_with: dict[str, str] = {}
            for label, one in self._experiments.items():
                first_with.setdefault(one.unfit[row].rstrip("."), label)
            reasons = ". ".join(f"In {label}: {reason}" for reason, label in first_with.items())
            raise ValueError(f"{row} can run in no setting. {reasons}")


def _labelled(settings: Any) -> dict[str, Keywords]:
    """Each setting's keywords by its label, with both checked."""
    pairs: list[tuple[str, Any]] = []
    if isinstance(settings, Mapping):
        pairs = [(str(label), keywords) for label, keywords in settings.items()]
    else:
        several = isinstance(settings, Iterable) and not isinstance(settings, str)
        for name in settings if several else [settings]:
            if not isinstance(name, str):
                raise ValueError(
                    "settings: expected the names of suites, or keywords by label as in "
                    f'{{"small": {{"n": 2}}}}; found {name!r:.60}'
                )
            with_suite(name, {})  # refuses an unknown name
            pairs.append((name, {"suite": name}))
    if not pairs:
        raise ValueError("settings: there are none; name some suites, or give keywords by label")
    require_labels([label for label, _ in pairs])
    return {label: _keywords(label, keywords) for label, keywords in pairs}


def require_labels(labels: Iterable[str]) -> None:
    """Refuse labels that could not each name a folder of its own, on every system."""
    seen: dict[str, str] = {}
    for label in labels:
        fits = label.isprintable() and 0 < len(label.encode()) <= _LABEL_BYTES
        if not fits or _UNSAFE.search(label) or _LIKE_A_FILE.search(label):
            raise ValueError(
                f"settings: the label {label!r:.80} cannot name a folder; choose a short one such "
                "as 'n=4, heavy', without a file's ending or any of < > : \" / \\ | ? *"
            )
        if (other := seen.get(label.casefold())) == label:
            raise ValueError(f"settings: {label} is given twice; drop one")
        if other:
            raise ValueError(
                f"settings: {other} and {label} differ only in case, so on some systems they "
                "would share a folder; rename one"
            )
        seen[label.casefold()] = label


def _keywords(label: str, given: Any) -> Keywords:
    with in_setting(label):
        if not isinstance(given, Mapping):
            raise ValueError(
                f'expected the keywords of a setting, as in {{"small": {{"n": 2}}}} or '
                f'{{"hard": {{"suite": "bottleneck-v1"}}}}; found {given!r:.60}'
            )
        if misplaced := given.keys() & _OF_THE_SWEEP:
            raise TypeError(f"{min(misplaced)}: is the same for all settings; give it to `sweep`")
        keywords = {str(key): value for key, value in given.items() if value is not None}
        require_known(keywords, setting_keywords() | {"episodes", "seed", "suite"})
    return keywords


def _zoo(settings: dict[str, Keywords]) -> list[str]:
    """The default policies of each kind of switch that the settings have."""
    names = []
    for label, keywords in settings.items():
        with in_setting(label):
            given = with_suite(keywords.get("suite"), {"env": keywords.get("env")})
        names += problems.named(given.get("env", default_env(keywords))).default_policies()
    return list(dict.fromkeys(names))


def _rows(policies: Any) -> dict[str, list[GivenPolicy]]:
    """The table's rows, each with its training runs. This reads a generator, once for all."""
    rows: dict[str, list[GivenPolicy]] = {}
    for given in name_all(policies):
        rows.setdefault(given.name if given.row is None else given.row, []).append(given)
    require_some(rows)
    return rows
