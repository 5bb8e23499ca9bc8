from fieldfit.testing import DiscretizerSuite, IntegratorSuite, SensitivitySuite, SolverSuite


class TestLobatto(DiscretizerSuite):
    plugin, order = "lobatto", 4
    points = points_in_two_dimensions = (6, 8, 10)


class TestLsoda(IntegratorSuite):
    plugin = "lsoda"


class TestInGroups(SensitivitySuite):
    plugin = "in-groups"


class TestTrustRegion(SolverSuite):
    plugin = "trust-region"
