"""What a run's queues did that the user may not expect, and that limits the meaning of its figures."""

from ldfenv.metrics.responses import Responses
from ldfenv.scenarios import Scenario
from ldfenv.support.display.text import number

_FEW_STILL_LATE = 0.01  # of a user's jobs


def queue_notes(scenario: Scenario, agent: str, responses: Responses) -> list[str]:
    """Each names the user for whom it matters most."""
    jobs, where, notes = scenario.system.jobs, f"{scenario.name}, under {agent}", []
    assert jobs is not None
    unasked = responses.refused * [flow.timing.queue is None for flow in jobs.flows]
    if unasked[user := int(unasked.argmax())] > 0:
        notes.append(
            f'{where}: {number(100 * unasked[user], 2)}% of the jobs of user "{jobs.flows[user].name}" failed at once, '
            f"because {jobs.room.waiting[user]:,} were waiting, which is the default limit. Give it a "
            '"queue" of your own.'
        )
    if responses.still_late[user := int(responses.still_late.argmax())] > _FEW_STILL_LATE:
        notes.append(
            f'{where}: {responses.still_late[user]:.0%} of the jobs of user "{jobs.flows[user].name}" were late and '
            "still waiting as the runs ended. Its response times leave those out, and so are too low."
        )
    return notes
