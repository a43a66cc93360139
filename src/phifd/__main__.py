from phifd.cli import main

raise SystemExit(main())
