"""Time, memory and quality for each model, beside the paper's way: python -m benchmarks.speed"""

from pathlib import Path

import click

from benchmarks.harness import (
    median_run,
    model_files,
    models_option,
    print_table,
    repeats_option,
    solve,
    warm_kernel_cache,
)

_STAGES = ("boundary", "kernels", "harmonic", "bijective", "mips", "quality")
_FIGURES = ("mips", "kappa_max", "kappa_floor", "kappa_centre_max", "orth_mean", "dvol_inner_min", "dvol_max")


@click.command()
@models_option
@repeats_option
@click.option(
    "--baseline-limit", default=120.0, show_default=True, help="Seconds allowed to --no-warm-start."
)
def main(models: Path, repeats: int, baseline_limit: float) -> None:
    warm_kernel_cache()
    times, quality, gains = [], [], []
    for model in model_files(models):
        click.echo(f"measuring {model.name}", err=True)
        fast = median_run([solve(model) for _ in range(repeats)])
        paper = solve(model, "--no-warm-start", "--time-limit", str(baseline_limit))
        accurate = median_run([solve(model, "--objective", "accuracy") for _ in range(repeats)])
        for problem, gain in fast.report.get("dvol_inner_min", {}).items():
            nlps = [nlp for nlp in fast.report["nlps"] if nlp["problem"] == problem]
            sizes = [max((nlp[key] for nlp in nlps), default=0) for key in ("variables", "constraints")]
            gains.append([model.stem, problem, len(nlps), *sizes, gain["before"], gain["after"]])
        for method, run in (
            ("default", fast),
            ("--objective accuracy", accurate),
            ("--no-warm-start", paper),
        ):
            stages = [run.report.get("seconds", {}).get(stage, 0.0) for stage in _STAGES]
            spent = [round(seconds, 2) for seconds in (run.seconds, *stages, run.seconds - sum(stages))]
            times.append([model.stem, method, *spent, round(run.megabytes)])
            verdict = run.report["verdict"] + ", at the limit" * run.report.get("time_limit_reached", False)
            quality.append(
                [
                    model.stem,
                    method,
                    verdict,
                    *(run.report.get("quality", {}).get(name) or "-" for name in _FIGURES),
                ]
            )
    print_table(["model", "method", "whole s", *_STAGES, "imports, files", "peak MB"], times)
    print_table(["model", "method", "verdict", *_FIGURES], quality)
    print_table(
        ["model", "problem", "NLPs", "variables", "constraints", "least inner det J before", "after"], gains
    )


if __name__ == "__main__":
    main()
