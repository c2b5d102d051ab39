from tomoframe.cli import main

main()
