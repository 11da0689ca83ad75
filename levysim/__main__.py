from levysim.cli import main

main()
