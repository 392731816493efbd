apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../base, jobs.yaml]
# components: [../volume]  # for a shared disk at /data, in place of a bucket
configMapGenerator:
  - {name: lakeshore-launch, files: [launch.py], options: {disableNameSuffixHash: true}}
images:
  - {name: lakeshore, newName: lakeshore, newTag: latest}  # where you have pushed it
