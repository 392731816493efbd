lakeshore:
  arguments: []
  flags:
    --version: [switch]
    -h: [switch]
    --help: [switch]
lakeshore assess:
  arguments:
  - [one]
  - [one]
  flags:
    --matrix: [value]
    -o: [value]
    --output: [value]
    --merge: [value]
    --unit: [value, 'choice: plot', 'choice: cell', 'default: plot']
    --column: [value]
    --crs: [value]
    --layer: [value]
    --rename: [value]
    --radius: [value, 'default: 0']
    --json: [switch]
    -h: [switch]
    --help: [switch]
lakeshore calibrate:
  arguments:
  - [many, required]
  flags:
    -o: [value]
    --output: [value]
    --products: [value]
    --crs: [value]
    --target-crs: [value]
    --tile-size: [value]
    --workers: [value]
    --scheduler: [value]
    --cluster: [value]
    --area: [value]
    --reader: [value]
    --set: [value]
    -h: [switch]
    --help: [switch]
lakeshore change:
  arguments:
  - [one, required]
  - [one, required]
  flags:
    -o: [value, 'default: change']
    --output: [value, 'default: change']
    --wetland: [value]
    --json: [switch]
    -h: [switch]
    --help: [switch]
lakeshore demo:
  arguments: []
  flags:
    -o: [value]
    --output: [value]
    --workers: [value]
    --town: [switch]
    --forest: [switch]
    -h: [switch]
    --help: [switch]
lakeshore export:
  arguments:
  - [one, required]
  - [one, required]
  flags:
    -o: [value, required]
    --output: [value, required]
    -h: [switch]
    --help: [switch]
lakeshore herb-fit:
  arguments:
  - [one, required]
  - [one, required]
  flags:
    -o: [value, 'default: herb_fit']
    --output: [value, 'default: herb_fit']
    --compare: [value]
    --labelling: [value, 'choice: threshold', 'choice: inflection', 'choice: gaussian']
    --height-column: [value]
    --density-column: [value]
    --radius: [value, 'default: 0']
    --crs: [value]
    --layer: [value]
    --json: [switch]
    -h: [switch]
    --help: [switch]
lakeshore herb-table:
  arguments:
  - [one, required]
  - [one, required]
  flags:
    -o: [value, 'default: herb_table.csv']
    --output: [value, 'default: herb_table.csv']
    --radius: [value, 'default: 0']
    --crs: [value]
    --layer: [value]
    -h: [switch]
    --help: [switch]
lakeshore init:
  arguments:
  - [one, 'default: .']
  flags:
    -o: [value, 'default: catalog.yaml']
    --output: [value, 'default: catalog.yaml']
    --crs: [value]
    -h: [switch]
    --help: [switch]
lakeshore plan:
  arguments:
  - [many, required]
  flags:
    -o: [value]
    --output: [value]
    --products: [value]
    --crs: [value]
    --target-crs: [value]
    --tile-size: [value]
    --workers: [value]
    --scheduler: [value]
    --cluster: [value]
    --area: [value]
    --reader: [value]
    --set: [value]
    -h: [switch]
    --help: [switch]
lakeshore profile:
  arguments:
  - [one, required]
  - [many, required]
  flags:
    -o: [value, 'default: profile.png']
    --output: [value, 'default: profile.png']
    -h: [switch]
    --help: [switch]
lakeshore rules:
  arguments: []
  flags:
    -o: [value, 'default: rules.yaml']
    --output: [value, 'default: rules.yaml']
    -h: [switch]
    --help: [switch]
lakeshore run:
  arguments:
  - [many, required]
  flags:
    -o: [value]
    --output: [value]
    --products: [value]
    --crs: [value]
    --target-crs: [value]
    --tile-size: [value]
    --workers: [value]
    --scheduler: [value]
    --cluster: [value]
    --area: [value]
    --reader: [value]
    --set: [value]
    -h: [switch]
    --help: [switch]
lakeshore sample:
  arguments:
  - [one, required]
  flags:
    -o: [value, 'default: sample.gpkg']
    --output: [value, 'default: sample.gpkg']
    --per-class: [value]
    --spacing: [value]
    --avoid: [value]
    --distance: [value, 'default: 10']
    --crs: [value]
    --layer: [value]
    --seed: [value, 'default: 0']
    -h: [switch]
    --help: [switch]
lakeshore signatures:
  arguments:
  - [one, required]
  - [one, required]
  flags:
    -o: [value]
    --output: [value]
    --layers: [value]
    --cell: [value, 'default: 2.5']
    --column: [value]
    --crs: [value]
    --layer: [value]
    --rename: [value]
    --radius: [value, 'default: 0']
    --json: [switch]
    -h: [switch]
    --help: [switch]
lakeshore status:
  arguments:
  - [one, required]
  flags:
    --json: [switch]
    -h: [switch]
    --help: [switch]
lakeshore train:
  arguments:
  - [one, required]
  flags:
    -o: [value, 'default: model.json']
    --output: [value, 'default: model.json']
    --trees: [value]
    --buildings: [value]
    --vegetation-classes: [value, 'default: 3,4,5']
    --building-classes: [value, 'default: 6']
    --crs: [value]
    --trees-layer: [value]
    --buildings-layer: [value]
    --min-area: [value, 'default: 1.0']
    --features: [value]
    --classifier: [value, 'choice: tree', 'choice: network']
    --test: [value]
    --seed: [value, 'default: 0']
    --json: [switch]
    -h: [switch]
    --help: [switch]
lakeshore tune:
  arguments:
  - [one, required]
  - [one, required]
  flags:
    -o: [value, 'default: tuned.yaml']
    --output: [value, 'default: tuned.yaml']
    --rules: [value]
    --tree: [switch]
    --leaves: [value]
    --folds: [value, 'default: 5']
    --seed: [value, 'default: 0']
    --column: [value]
    --crs: [value]
    --layer: [value]
    --rename: [value]
    --radius: [value, 'default: 0']
    --json: [switch]
    -h: [switch]
    --help: [switch]
lakeshore why:
  arguments:
  - [one, required]
  - [one, required]
  - [one, required]
  flags:
    -h: [switch]
    --help: [switch]
