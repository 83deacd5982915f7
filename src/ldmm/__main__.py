from ldmm.cli import main

main()
