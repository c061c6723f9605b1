from infantbrain.cli.app import main

main()
