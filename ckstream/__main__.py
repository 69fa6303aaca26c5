from ckstream.cli.app import main

main()
