from tfi_cli.cli.main import script

script()
