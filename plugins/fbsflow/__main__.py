from fbsflow.cli.main import main

main()
