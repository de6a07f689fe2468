"""The earlier names of what `Form` does, until their last callers have moved."""

from typing import Any

from ._forms import Form, is_flat


def is_wide(data: Any) -> bool:
    return is_flat(data) and data.ndim == 2


def as_panel(data: Any, argument: str) -> Any:
    return Form().panel(data, argument) if is_wide(data) else data


class Wide(Form):
    @classmethod
    def of(cls, data: Any) -> Any:
        return Form.of(data, True) if is_wide(data) else None


Form.restore, Form.restore_nested = Form.write_pandas, Form.write_nested
