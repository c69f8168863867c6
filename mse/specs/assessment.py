"""The assessment that is refitted inside the loop, as a procedure or a scenario declares it."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from mse.specs.future import Names
from mse.specs.settings import Settings

OWN = "own"  # in place of a model's name: the operating model's own declaration
Levels = dict[str, Annotated[Names, BeforeValidator(lambda given: str(given) if isinstance(given, int) else given)]]


class Assessment(Settings):
    """An estimation model, which is fitted in each year of advice to all that has been observed by then."""

    model: str = Field(OWN, min_length=1)
    """An ordinary model's name or folder. `"own"` is each operating model's declaration, with any trial's `past`, but
    never its estimates."""
    only: Levels = {}
    """The levels of its axes, as in `{ M = "high" }`. They must leave one model."""
    changes: dict[str, Any] = {}
    """Keys that are laid over its file."""
    this_year: bool = False
    """Advice in year y rests on a fit up to y - 1. With true the fit runs to y, and so has that year's surveys. The
    catch of y is then that of y - 1, times the TAC in force over the last catch."""
    fallback: Literal["last_fit", "same_tac", "stop"] = "last_fit"
    """What follows a failed fit: advice from the last good fit, the TAC in force, or the end of the run."""

    @model_validator(mode="before")
    @classmethod
    def _from_name(cls, given: Any) -> Any:
        if isinstance(given, bool):
            raise ValueError(f'give "{OWN}", the name of a model, or a table. For the short cut, leave it out')
        return {"model": given} if isinstance(given, str) else given

    @property
    def key(self) -> str:
        """The same for those that are alike."""
        return self.model_dump_json()
