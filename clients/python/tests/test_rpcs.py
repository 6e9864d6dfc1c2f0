import re

from server_fixtures import ROOT

from depcache._rpcs import RPCS


def test_the_table_of_rpcs_agrees_with_the_servers():
    rows = re.findall(
        r"^ +(?:OPERATION|CALL)\((\w+), +k\w+, +k(\w+), +k(\w+)(?:, +(\w+?)_?)?\)",
        (ROOT / "protos/rpcs.h").read_text(),
        re.MULTILINE,
    )
    theirs = {
        name: (
            route.upper(),
            repeat.upper(),
            field,
            bool(field) and route != "Invalidation",
        )
        for name, route, repeat, field in rows
        if name != "Pipeline"
    }
    assert theirs == {
        rpc.name: (
            rpc.route.name.replace("_", ""),
            rpc.repeat.name.replace("_", ""),
            rpc.field,
            rpc.batched,
        )
        for rpc in RPCS.values()
    }
