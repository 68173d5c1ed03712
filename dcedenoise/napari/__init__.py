"""The napari plugin: a reader and a widget on the public interface and `core.tasks`. Its manifest is ../napari.yaml."""

from dcedenoise.napari.opening import as_layer

__all__ = ["as_layer"]
