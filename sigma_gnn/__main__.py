from sigma_gnn.cli import main

raise SystemExit(main())
