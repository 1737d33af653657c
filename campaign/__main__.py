"""``python -m campaign`` is the ``campaign`` command."""

from campaign.cli.app import main

main()
