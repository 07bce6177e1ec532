"""Make the API page show what `help()` shows."""

import griffe


class AsInHelp(griffe.Extension):
    """Leaves out the annotations, whose types are private, and marks examples as code."""

    def on_object(self, *, obj: griffe.Object, **_: object) -> None:
        """Adjust one module, class, function or attribute."""
        if obj.docstring:
            obj.docstring.value = obj.docstring.value.replace("\nExample:\n", "\nExamples:\n")
        if isinstance(obj, griffe.Function):
            obj.returns = None
            for parameter in obj.parameters:
                parameter.annotation = None
        elif isinstance(obj, griffe.Attribute):
            obj.annotation = None
