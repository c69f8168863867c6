"""The assessment that is refitted inside the loop, as a procedure or a scenario declares it."""

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field, model_validator

from mse.specs.future import Names
from mse.specs.settings import Settings

OWN = "own"  # in place of a model's name: the operating model's own declaration
Levels = dict[str, Annotated[Names, BeforeValidator(lambda given: str(given) if isinstance(given, int) else given)]]


class Assessment(Settings):
    """An estimation model, which is fitted in each year of advice to all that has been observed by then.

    `model` is an ordinary model's name or folder. `only` chooses its levels, and `changes` are laid over its file.
    With `this_year` it runs to the year of advice, and not to the year before. `fallback` is for a fit that fails.
    """

    model: str = Field(OWN, min_length=1)
    only: Levels = {}
    changes: dict[str, Any] = {}
    this_year: bool = False
    fallback: Literal["last_fit", "same_tac", "stop"] = "last_fit"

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
