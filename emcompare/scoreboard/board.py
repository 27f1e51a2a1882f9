EXPERIMENTS = ("poisson",)


class Scoreboard: ...


def write_scoreboard(a, b): ...
