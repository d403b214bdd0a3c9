"""A console on a pipeline in this process, without Kafka."""

from collections.abc import Iterable

from stream.console.state import ConsoleState
from stream.messages.alerts import Alert
from stream.messages.internal import Feedback
from stream.messages.views import Answer, Question
from stream.pipeline.in_process import Pipeline
from stream.pipeline.views.current import CurrentState, whole_status
from stream.pipeline.views.questions import answer


def console_on(pipeline: Pipeline, alerts: Iterable[Alert]) -> ConsoleState:
    """`alerts` are those that the pipeline has given so far."""
    current = CurrentState(pipeline.groups)

    def show(new: Iterable[Alert]) -> None:
        state.add(new)
        state.add_current(current.changed_cases())
        state.set_status(whole_status([current.status()]))

    async def apply(feedback: Feedback) -> None:
        show(pipeline.groups.feedback(feedback))

    async def ask(question: Question) -> Answer:
        return answer(question, {0: pipeline.meters}, [pipeline.groups])

    state = ConsoleState(apply, feed="live", ask=ask)
    show(alerts)
    return state
