"""`--help` in groups. An option that no group claims stands in the first, so a new one is never lost."""

import click

EVERYDAY = "Options"
GROUPS = {
    "Naming": "alkanes fames fame-scale ri-window min-match hits match-factor",
    "Calibration": "curve weighting pool-batches exclude-standard tolerance",
    "Blanks and QCs": "no-drift-correction max-blank-ratio max-qc-rsd max-d-ratio",
    "Plots and tables": "no-plots plot-format grades samples-as-rows",
    "Finding peaks": "intervals max-drift min-signal",
    "Masses": "mz exclude-mz bin-width bin-edge no-mass-correction",
    "Runs in CSV files": "time-unit layout scan-interval first-scan decimal",
    "Fitting": "rank max-rank method starts init seed coupling snr max-iter tol refine deskew unimodal noise-levels",
    "Running": "config jobs scheduler skip-bad quiet help",
}
_TITLES = {f"--{name}": title for title, names in GROUPS.items() for name in names.split()}


class Grouped(click.Command):
    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {title: [] for title in (EVERYDAY, *GROUPS)}
        for parameter in self.get_params(ctx):
            if isinstance(parameter, click.Option) and (record := parameter.get_help_record(ctx)):
                sections[_TITLES.get(max(parameter.opts, key=len), EVERYDAY)].append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)
