from oeim.cli import main

main()
