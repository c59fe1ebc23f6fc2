from sdr_node import Action, Policy


class Sticky(Policy):
    def __init__(self, channels, rng, patience=1):
        super().__init__(channels, rng)
        self.patience, self.losses, self.channel = patience, 0, rng.randrange(channels)

    def act(self, slot):
        return Action("d", self.channel)

    def observe(self, observation):
        self.losses = 0 if observation.acks else self.losses + 1
        if self.losses >= self.patience:
            self.losses, self.channel = 0, self.rng.randrange(self.channels)
