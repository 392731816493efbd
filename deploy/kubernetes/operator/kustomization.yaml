apiVersion: kustomize.config.k8s.io/v1beta1
kind: Kustomization
resources: [../base, daskjob.yaml, network-policy.yaml]
# components: [../volume]  # for a shared disk at /data, in place of a bucket
images:
  - {name: lakeshore, newName: lakeshore, newTag: latest}  # where you have pushed it
