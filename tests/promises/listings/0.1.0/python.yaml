LakeshoreError: exception
Plots: [path, crs=None, layer=None, column=None, rename=None, radius=0]
Plots.column: attribute
Plots.crs: attribute
Plots.layer: attribute
Plots.radius: attribute
Plots.rename: attribute
Product: [name, compute, layers, '*', cell=10, halo=0, heights=False, version=1]
Product.cell: attribute
Product.halo: attribute
Product.heights: attribute
Product.version: attribute
Results: [output]
Results.cube: attribute
Results.explore: [layers='wetland/classes', bounds=None]
Results.export: [layer, path]
Results.failures: attribute
Results.layers: attribute
Results.plot: [layer='wetland/classes', bounds=None, '*', ax=None, '**style']
Results.plot_profile: [line, '*', width=2, by='classification', ax=None]
Results.points: [line, '*', width=2]
Results.read: [layer, bounds=None, '*', largest=2000]
Results.statistics: [polygons, layer='wetland/classes', '*', crs=None]
Results.try_thresholds: [bounds=None, '*', plot=True, '**thresholds']
Results.warnings: attribute
Results.why: [x, y]
__version__: attribute
alpha_expansion: [costs, beta, '*', neighbours=4, mask=None]
assess: [source, reference=None, output=None, '*', merge=None, unit='plot']
calibrate: [inputs, output=None, '*', settings=None, client=None]
change: [before, after, output='change', '*', wetland=None]
density_experiment: [output, 'densities=(1, 2, 5, 10, 15, 20)', '*', trees=None, buildings=None, 'vegetation_classes=(3,
    4, 5)', 'building_classes=(6,)', seed=0]
herb_fit: [results, plots, output='herb_fit', '*', compare=(), labelling=None, height_column=None, density_column=None]
herb_table: [results, plots]
open_cube: [output]
plan: [inputs, output=None, '*', products=None, settings=None, client=None]
run: [inputs, output=None, '*', products=None, settings=None, client=None]
sample: [source, output='sample.gpkg', '*', per_class=50, spacing=None, avoid=None, distance=10, seed=0]
segment_profiles: [results, segments, output='profile.png']
signatures: [results, plots, output=None, '*', layers=(), cell=2.5]
simulate: [scene, folder=None]
status: [output]
train: [results, output='model.json', '*', trees=None, buildings=None, 'vegetation_classes=(3, 4, 5)', 'building_classes=(6,)',
  min_area=1, features=None, classifier=None, test=None, seed=0]
tune: [results, plots, output='tuned.yaml', '*', rules=None, leaves=None, folds=5, seed=0]
write_catalog: [folder, path='catalog.yaml', '*', crs=None]
write_rules: [path='rules.yaml']
