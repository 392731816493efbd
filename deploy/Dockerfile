# From the top of the repository: docker build -f deploy/Dockerfile -t lakeshore .
FROM mambaorg/micromamba:2

# The base image's user is not root. pip would bring a second GDAL for what conda leaves out.
# An older sqlite overwrites the link of libsqlite, and PDAL then fails to import.
RUN micromamba install --yes --name base --channel conda-forge \
        python=3.12 pip python-pdal rasterio pyproj pyogrio shapely numba 'sqlite>=3.40' \
    && micromamba clean --all --yes
ENV PATH=/opt/conda/bin:$PATH PROJ_DATA=/opt/conda/share/proj GDAL_DATA=/opt/conda/share/gdal

COPY --chown=$MAMBA_USER:$MAMBA_USER pyproject.toml README.md /tmp/source/
COPY --chown=$MAMBA_USER:$MAMBA_USER lakeshore /tmp/source/lakeshore
RUN pip install --no-cache-dir '/tmp/source[cloud]' && rm -r /tmp/source

# The demo leaves compiled kernels in the install, which a pod on a like processor starts from.
RUN lakeshore demo -o /tmp/demo && rm -r /tmp/demo

# By number, so that Kubernetes can tell that it is not root.
USER $MAMBA_USER_ID
ENV NUMBA_CACHE_DIR=/tmp/numba MPLCONFIGDIR=/tmp/matplotlib
WORKDIR /tmp
CMD ["lakeshore", "--help"]
