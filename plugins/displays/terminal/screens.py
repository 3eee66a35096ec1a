"""What every screen has in common: a board, with at least the header on it."""

from textual.app import ComposeResult
from textual.screen import Screen

from hero_plugins.displays.terminal.board import Board
from hero_plugins.displays.terminal.look import Look


class BoardScreen(Screen[None]):
    def __init__(self, look: Look) -> None:
        super().__init__(classes=look.name)
        self.look = look
        self.board = Board(look)

    def compose(self) -> ComposeResult:
        yield self.board

    def action_close(self) -> None:
        if self.is_active:
            self.app.pop_screen()
