import contextlib

from hypothesis import Phase, settings, strategies as st
from hypothesis.stateful import rule

from hero_core import Patient, StationError
from hero_core.station.server import Commands
from support.link import Cart, Server, assert_copied
from support.ward import BEDS, SETTINGS, Ward

THERE = {"purple": "1", "orange": "2"}


class LinkedWard(Ward):
    """The ward feeds a server, over a link that is down unless a rule uses it."""

    follows = False

    def open(self, folder):
        cart = Cart(folder / "cart", SETTINGS)
        self.server = Server(
            folder / "server", cart.clock, {**SETTINGS, "station.follow_transfers": self.follows}
        )
        cart.join(self.server, list(THERE.values()))
        return cart

    def teardown(self):
        try:
            self.the_link_catches_up()
        finally:
            self.bench.client.store.close()
            self.server.station.close()
            super().teardown()

    @rule(rounds=st.integers(1, 4), lose_reply=st.booleans(), save=st.booleans())
    def the_link_works_for_a_moment(self, rounds, lose_reply, save):
        for left in reversed(range(rounds)):
            self.bench.report(lose_reply and not left)
        if save:
            self.server.station.tick()
            self.check_owners(self.server.store)

    @rule()
    def the_server_is_killed(self):
        self.server.crash()

    @rule()
    def the_link_catches_up(self):
        self.bench.catch_up()
        assert_copied(self.bench.store, self.server.store, scores=not self.follows)
        self.check_owners(self.server.store)
        for bed in BEDS:
            here, there = self.bench.status(bed), self.server.status(THERE[bed])
            assert there.patient == here.patient
            assert self.follows or there.score.value == here.score.value

    @rule(
        bed=st.sampled_from(BEDS),
        admit=st.booleans(),
        outage_s=st.sampled_from([0, 400, 4000]),
        crash=st.booleans(),
    )
    def a_nurse_at_the_server_brings_a_new_infant(self, bed, admit, outage_s, crash):
        self.bench.catch_up()
        self.swap(bed)
        patient = Patient(str(self.lying[bed])) if admit else Patient()
        Commands(self.server.station).admit(
            THERE[bed], self.server.status(THERE[bed]).stay, patient.to_dict(), False, "nurse"
        )
        if outage_s:
            self.hearts_beat(bed, outage_s)
        if crash:
            self.server.crash()
        self.bench.catch_up()
        assert self.bench.status(bed).patient == patient

    @rule(bed=st.sampled_from(BEDS), undo=st.booleans(), rounds=st.sampled_from([0, 3]))
    def a_nurse_at_the_server_discharges_by_mistake(self, bed, undo, rounds):
        commands, stay = Commands(self.server.station), self.server.status(THERE[bed]).stay
        commands.discharge(THERE[bed], stay, "nurse")
        for _ in range(rounds):
            self.bench.report()
        # Only a stay that is still this infant's can rightly be put back.
        number = {each.id: each.patient.record_number for each in self.server.store.stays() if each.ended_s}
        if undo and number.get(stay) == str(self.lying[bed]):
            with contextlib.suppress(StationError):
                commands.restore(THERE[bed], self.server.status(THERE[bed]).stay, stay, "nurse")

    @rule(bed=st.sampled_from(BEDS), name=st.sampled_from(["Three", "Four"]))
    def a_nurse_at_the_server_corrects_a_name(self, bed, name):
        shown = self.server.status(THERE[bed])
        if shown.patient.record_number:
            patient = Patient(shown.patient.record_number, name)
            Commands(self.server.station).admit(THERE[bed], shown.stay, patient.to_dict(), True, "nurse")


class FollowingWard(LinkedWard):
    follows = True


TestLinkedWard, TestFollowingWard = LinkedWard.TestCase, FollowingWard.TestCase
TestLinkedWard.settings = settings(max_examples=16, stateful_step_count=20, phases=[Phase.generate])
TestFollowingWard.settings = settings(max_examples=8, stateful_step_count=20, phases=[Phase.generate])
