"""The `generate` command, which writes instances of the families in `instances/families.py` to files."""

from pathlib import Path
from typing import Any

import click

from bilevel_bench.cli.options import PATH, read_flag
from bilevel_bench.instances.files.writing import write_output
from bilevel_bench.instances.option_values import listed_seeds

_INSTANCE_EXTENSIONS = (".json", ".npz", ".mat")


@click.command()
@click.option("--family", default="paper", metavar="NAME", help="A family from `list`.")
@click.option("--n1", default=10, help="The number of the leader's variables.")
@click.option("--n2", default=10, help="The number of the follower's variables.")
@click.option("--K", "--k", "-K", "K", default=10, help="The number of scenarios.")
@click.option("--m2", default=5, help="The number of the follower's rows.")
@click.option(
    "--seed",
    "--seeds",
    default="0",
    metavar="N",
    help="One seed, such as 3, or a range of seeds, such as 0-4. With several seeds, --output must name a folder.",
)
@click.option(
    "--alpha",
    default="0.1",
    callback=read_flag,
    metavar="SHARE",
    help="The largest total probability of violated scenarios.",
)
@click.option(
    "--tightness",
    default="0.5",
    callback=read_flag,
    metavar="SHARE",
    help="Each capacity c[k] as a share of the total weight in its row, sum(a[k]) + sum(b[k]).",
)
@click.option(
    "--density",
    callback=read_flag,
    metavar="SHARE",
    help="For the family sparse, the share of the pairs of items that have a profit. Default: 0.25.",
)
@click.option(
    "--noise",
    callback=read_flag,
    metavar="SHARE",
    help="For the family sampled, the largest relative deviation of one weight or price from its mean. Default: 0.5.",
)
@click.option(
    "--draw",
    type=int,
    metavar="N",
    help="For the family sampled, selects the observations. Another draw is a test set for the same seed. Default: 0.",
)
@click.option("-o", "--output", type=PATH, help="A .json, .npz or .mat file. Default: JSON on standard output.")
def generate(output: Path | None, seed: str, **recipe_fields: Any) -> None:
    """Write a random instance of a family.

    The same options always give the same instance.
    """
    from bilevel_bench.instances.families import Recipe
    from bilevel_bench.instances.files.formats import instance_file

    # A single number is one seed here, and not a count: "3" gives [3], and "3-5" gives [3, 4, 5].
    seeds = listed_seeds(seed)
    if len(seeds) == 1:
        instance = Recipe(seed=seeds[0], **recipe_fields).generate()
        content = instance_file(instance, output)  # in the format of the path's extension, or else JSON
        write_output(content, output)
        return
    if not seeds or output is None or not _can_name_a_folder(output):
        raise click.UsageError(f"--seed {seed!r} is not one seed, so -o must name a folder")
    for number in seeds:
        recipe = Recipe(seed=number, **recipe_fields)
        as_json = instance_file(recipe.generate(), None)
        write_output(as_json, output / f"{recipe.name}.json")
    click.echo(f"Wrote {len(seeds):,} instances to {output}.")


def _can_name_a_folder(output: Path) -> bool:
    """Returns False for "-", which means standard output, and for a name with the extension of an instance file."""
    return str(output) != "-" and output.suffix.lower() not in _INSTANCE_EXTENSIONS
