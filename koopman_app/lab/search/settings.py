"""The tuning numbers of the design. None of them can make a verdict: `Result.verify` does."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DesignSettings:
    """The tuning numbers of the design, each with its reason."""

    # Every trial.
    tolerance: float = 4e-3
    """How near a trial comes to its optimum. This far from it, a proof has room."""
    search_share: float = 0.85
    """The share of a time limit that the search gets. The rest is for the proof."""
    fallbacks: int = 2
    """How many of the last solved trials are proved in turn, before the largest set is."""

    # Sizes, in equations of the SDP. A solve with 1,000 takes about a second.
    most_equations: int = 12_000
    """Beyond this, a solve would take many minutes, so the spec is refused."""
    cheap_equations: int = 1000
    """Higher degrees are tried up to this size."""
    climb_equations: int = 2000
    """The climb may double that, since it then has a set to show for it."""
    rescue_equations: int = 5000
    """Up to this size, one try is better than a refusal."""

    # Degrees.
    highest_degree: int = 2
    """The highest degree of L that is tried unasked. Beyond it, sets hardly grow."""
    fine_enclosure: int = 3
    """The degree of the lifting's enclosure. A cubic follows sin and tanh closely."""
    coarse_enclosure: int = 1
    """The degree of that enclosure where the fine one is not cheap."""
    multiplier_degree: int = 2
    """The degree of polynomial multipliers. Constant ones are the rule, and keep the SDP small."""

    # The first set.
    region_shares: tuple[float, ...] = (1.0, 0.7, 0.5, 0.35, 0.25, 0.125, 1 / 16, 1 / 64, 1 / 512)
    """Regions to try, as shares of the state box: in fine steps where the set is still useful."""
    region_multiples: tuple[float, ...] = (1e9, 4, 2.5, 1.8, 1.45, 1.2, 1.005)
    """Regions to try, as multiples of design.contains. The first stands for the state box."""
    lopsided_multiples: tuple[float, ...] = (1.02, 1.15, 1.45, 1.8, 2.5)
    """The same multiples for a lopsided start, smallest first, since no symmetric one worked."""
    next_plan_gain: float = 1.02
    """Other degrees or input limits replace the best set only for this factor in volume."""
    full_share: float = 0.95
    """A set with this share of the box's largest ellipsoid can only grow by leaning."""

    # The climb.
    climb_steps: tuple[float, ...] = (1.5, 1.2, 1.07)
    """The factors by which a side of the region moves, each about the root of the one before."""
    climb_gain: float = 1.01
    """A move is repeated while it gains this factor in volume, which is above the tolerance."""
    climb_budget: float = 25
    """What the climb may spend on up to four states, in units of about a second."""
    hopeless_power: float = 0.75
    """A move is dropped if the set loses the step to this power: the region holds it in."""
    touching: float = 0.97
    """A set that reaches this share of a side of its region is held by that side."""
    least_pull: float = 0.03
    """A lean that would gain less than this share of the set's half-width is not tried."""
    least_lean: float = 0.01
    """A smaller entry of the lean is set to 0, since it would only make the SDP larger."""
    most_lean: float = 0.75
    """Beyond this lean the stretch exceeds 7, and leaves too little of the contraction."""
    lean_room: float = 0.08
    """The share of the way to a pole of V that is left for H to change in."""

    # Speed, which is log(1 - contraction).
    radius_kept_for_region: float = 0.98
    """With the objective "region", the set may shrink to this share of its radius, for speed."""
    radius_kept_for_rate: float = 0.5
    """The same share with the objective "rate"."""
    speed_tolerance_for_region: float = 0.3
    """How near the best speed is found where it is only a by-product."""
    speed_tolerance_for_rate: float = 0.02
    """How near the best speed is found where it is the objective."""
    rate_region_shares: tuple[float, ...] = (0.55, 0.75, 1.0)
    """Regions for that objective, as shares of the largest set's. The first just holds half."""
    probe_decay: float = 4
    """The trial that measures what speed costs has this multiple of the slow decay."""
    measurable_loss: float = 0.01
    """A smaller loss of size drowns in the trials' tolerance."""

    # Speed against size and the floor, under an estimated bound.
    worth_of_speed: float = 0.2
    """The decay counts to this power beside the volume: doubling it may cost an eighth of that."""
    cost_of_floor: float = 0.4
    """A floor above the default counts to this power: doubling it must gain a third in volume."""
    fastest_claimed_decay: float = 0.16
    """With an offset the condition is asked for five times as much, which must stay below 1."""
    retreat: float = 4
    """A decay that is too fast is divided by this."""
    retreats: int = 4
    """After so many tries, the decay is not what is wrong."""

    # Multipliers under the paper's bound.
    sample_batch: int = 90
    """How many samples get multipliers at first, and how many more a round may add."""
    eager_samples_if_global: int = 400
    """Up to so many all get one at once. They are cheap next to the global Gram block."""
    eager_samples_in_search: int = 180
    """The same for a search, whose many small trials share the samples that mattered."""


SETTINGS = DesignSettings()
