"""A Markov chain fitted to a trace."""

from lossympc_core.arrays import Mask
from lossympc_core.loss.profiles import MarkovLoss, SequenceLoss
from lossympc_core.loss.statistics import fit_gemodel, loss_statistics
from lossympc_core.loss.syntax import parse_loss


def fit_chain(arrived: Mask) -> MarkovLoss:
    """The two-state chain with the trace's loss rate and mean burst, started in its long run."""
    chain = parse_loss(fit_gemodel(loss_statistics(SequenceLoss("", arrived, "a trace"))))
    assert isinstance(chain, MarkovLoss)
    return MarkovLoss(chain.text, chain.stationary, chain.transition, chain.loss)
