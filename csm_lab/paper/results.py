"""Write the paper's figures and numbers into the folder of their runs."""

from csm_lab.paper import claims, experiments, figures
from csm_lab.plots.canvas import save
from csm_lab.runs.files import replacing
from csm_lab.sweeps.cell import Cell
from csm_lab.sweeps.folder import SweepFolder
from csm_lab.sweeps.playing import SweepOutcomes
from csm_lab.sweeps.tables import Row


def write_results(
    folder: SweepFolder, plan: dict[experiments.Name, list[Cell]], played: SweepOutcomes, basis: str
) -> tuple[list[Row], list[Row]]:
    """Returns the paper's numbers beside ours, and the times to converge."""
    played.check(emulated_too=True)
    results = experiments.results_of(plan, played.outcomes)
    drawn = {
        f"{name}.{suffix}": figure
        for name, figure in figures.draw_all(results)
        for suffix in ("png", "pdf")
    }
    numbers, times = list(claims.claims(results)), list(claims.convergence(results))
    if played.emulated:
        pairs = zip(
            numbers, claims.claims(experiments.results_of(plan, played.emulated)), strict=True
        )
        numbers = [row | {"the emulator": other["ours"]} for row, other in pairs]
    folder.make_way(played.outcomes, drawn)
    for name, figure in drawn.items():
        save(figure, folder.path / name)
    text = f"{basis}. {claims.RULE}\n\n{claims.markdown(numbers)}\n{claims.markdown(times)}"
    with replacing(folder.path / "numbers.md", ".md") as draft:
        draft.write_text(text, "utf-8")
    return numbers, times
