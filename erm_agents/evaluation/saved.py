"""Decides which saved episodes still stand."""

from erm_agents.evaluation.datasets import has_actions
from erm_agents.evaluation.inputs import changed_inputs
from erm_agents.evaluation.notes import note
from erm_agents.evaluation.plan import Task
from erm_agents.evaluation.store import Store


def unsaved(tasks: list[Task], store: Store) -> list[Task]:
    """The tasks for which no saved episode can stand. One that is outdated is deleted."""
    missing, damaged, outdated = [], 0, 0
    hashes: dict[str, str] = {}
    changes: dict[str, None] = {}
    for task in tasks:
        if (result := store.load(task.key)) is None:
            damaged += store.has(task.key)
        elif changed := changed_inputs(result.origin.get("inputs", {}), hashes):
            changes |= dict.fromkeys(changed)
            outdated += 1
        elif has_actions(result) or not task.logged:
            continue
        store.forget(task.key)  # or it would pass for the new one, should that fail
        missing.append(task)
    if damaged:
        note(f"Saved episodes that are damaged, and are played again: {damaged}.")
    if outdated:
        note(f"{', '.join(list(changes)[:5])} changed. Episodes that are played again: {outdated}.")
    return missing
