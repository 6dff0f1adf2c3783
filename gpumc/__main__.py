from gpumc._cli import main

main()
