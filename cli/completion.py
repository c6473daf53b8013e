import click


@click.command()
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
def completion(shell: str) -> None:
    """Print the script with which a shell completes commands and options.

    Put the example in ~/.bashrc or ~/.zshrc. For fish, pipe the script to `source`.

    \b
    Example:
      eval "$(wfstfeat completion bash)"
    """
    from click.shell_completion import get_completion_class

    completer, root = get_completion_class(shell), click.get_current_context().find_root()
    assert completer is not None
    click.echo(completer(root.command, {}, "wfstfeat", "_WFSTFEAT_COMPLETE").source())
