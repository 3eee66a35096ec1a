"""The bundled plugins. They come in by entry point, as any third party's do."""
