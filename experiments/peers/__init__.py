"""Other solvers, behind one interface."""

from collections.abc import Mapping

from pensdpy.experiments.peers.libraries import Clarabel, Scs
from pensdpy.experiments.peers.peer import Peer
from pensdpy.experiments.peers.programs import Csdp, Dsdp, Sdpa

PEERS: Mapping[str, Peer] = {peer.name: peer for peer in (Csdp(), Sdpa(), Dsdp(), Scs(), Clarabel())}
