"""The bedside screen.

`feed` polls the station in a thread. `views` turns its latest snapshot into panels, each a pure drawing of
its arguments, and `board` repaints the cells that differ. One widget holds all that is said about a patient,
so no frame can mix two patients. Dialogs and Help are ordinary Textual screens.
"""
